# Every GPU of one machine. Add it to a task's config; batch_size counts for each device.
trainer:
  accelerator: gpu
  devices: -1
  strategy: ddp
