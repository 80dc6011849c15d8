# Two machines of four GPUs, launched by torchrun or SLURM. See docs/scaling.md.
trainer:
  accelerator: gpu
  devices: 4
  num_nodes: 2
  strategy: ddp
