"""Alarms: finding the events in a recording that its normal part does not hold."""
