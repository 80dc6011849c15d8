# The model and the schedule follow from the data; --print_config shows them.
data:
  class_path: PTBXLDataModule
  init_args:
    task: diagnostic
probe:
  class_path: MultiLabelProbe
  init_args:
    save_head: false
