# The model and the schedule follow from the data; --print_config shows them.
data:
  class_path: UEADataModule
  init_args:
    name: BasicMotions
probe:
  class_path: ClassificationProbe
  init_args:
    save_head: false
