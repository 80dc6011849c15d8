# The paper's path and hyperparameters, with every addition of ours off. See docs/method.md.
fine_tune: false
model:
  alpha: 0.9
  lambda_: 1.0
  windows: [20, 30]
  causal: false
  encode_patches: true
  state_channels: 128
  transition_channels: 128
  hidden_channels: 64
  transition_hidden_channels: 64
  depth: 10
  block_layers: 2
  exits: 1
  balance_parts: false
  embedding_scale: 1.0
  mask_probability: 0.5
  cosine_temperature: null
  distance_weight: 0.0
  view_weight: 0.0
  forecast_weight: 0.0
  standardise_transitions: false
  max_patches: null
  learning_rate: 0.001
  weight_decay: 0.0
  schedule: constant
  averaging_power: 0.0
data:
  class_path: PTBXLDataModule
  init_args:
    task: diagnostic
    batch_size: 128
    split: random
probe:
  class_path: MultiLabelProbe
  init_args:
    save_head: false
    print_readouts: true
