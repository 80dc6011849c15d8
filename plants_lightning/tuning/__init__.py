"""Fine-tuning a copy of a pretrained model on labels, as a Lightning stage of its own."""
