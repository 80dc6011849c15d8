# A wider model and a longer fit, for data with thousands of series. Add it to a task's config.
model:
  hidden_channels: 128
  learning_rate: 0.001
  schedule: cosine
  averaging_power: 3.0
trainer:
  max_steps: 3000
