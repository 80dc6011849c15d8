"""The networks: the scaler, the encoders, and the backbone that joins them."""
