# The model and the schedule follow from the data; --print_config shows them.
data:
  class_path: ETTDataModule
  init_args:
    name: ETTh1
probe:
  class_path: ForecastProbe
  init_args:
    save_head: false
