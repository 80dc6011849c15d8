# The shipped model, which forecasts and fills gaps with no fit. See docs/base-model.md.
model:
  folded: true
  causal: true
  state_channels: 128
  hidden_channels: 64
  depth: 6
  block_layers: 1
  learning_rate: 0.003
  schedule: cosine
data:
  class_path: SyntheticDataModule
  init_args:
    batch_size: 16
trainer:
  max_steps: 10000
  precision: 32-true
  gradient_clip_val: 0.5
  limit_val_batches: 0
