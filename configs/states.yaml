# The model and the schedule follow from the data; --print_config shows them.
data:
  class_path: HARDataModule
probe:
  class_path: StateProbe
  init_args:
    save_head: false
