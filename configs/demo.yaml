# What pretraining is for: 200 outlines of leaves, of which only 18 keep their label.
data:
  class_path: UEADataModule
  init_args:
    name: OSULeaf
    labels_per_class: 3
