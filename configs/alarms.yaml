# The model and the schedule follow from the data; --print_config shows them.
data:
  class_path: NABDataModule
probe:
  class_path: AlarmProbe
  init_args:
    save_head: false
