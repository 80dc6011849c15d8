"""What heads read: embeddings of any encoder, pooled or by step, and other views of a series."""
