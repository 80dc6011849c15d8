"""The settings that the ablations and the sweeps vary, as flags of `plants fit`."""

ABLATIONS = {
    "fixed window of 50": ["--model.windows=[50]"],
    "no local term": ["--model.alpha=0"],
    "no global term": ["--model.alpha=1"],
    "no next transition": ["--model.lambda_=1"],
    "dot product for cosine": ["--model.cosine_temperature=null"],
    "no distance in targets": ["--model.distance_weight=0"],
    "raw transition target": ["--model.standardise_transitions=false"],
    "unbalanced parts": ["--model.balance_parts=false"],
}
_DISTANCE = "--model.distance_weight=0.15"
_STANDARDISED = "--model.standardise_transitions=true"
_THREE_EXITS = "--model.exits=3"
_UEA_CHANGES = {
    "every addition": [],
    **ABLATIONS,
    "no warped view": ["--model.view_weight=0"],
    "bf16-mixed": ["--trainer.precision=bf16-mixed"],
}
_ETT_CHANGES = {
    "every addition": [],
    **ABLATIONS,
    "no forecast term": ["--model.forecast_weight=0"],
    "one exit": ["--model.exits=1"],
    "embedding scale 1": ["--model.embedding_scale=1"],
}
# Each change starts from the model with every addition, of which the default leaves two out.
UEA_ABLATIONS = {name: [_DISTANCE, _STANDARDISED, *flags] for name, flags in _UEA_CHANGES.items()}
ETT_ABLATIONS = {name: [_DISTANCE, _STANDARDISED, *flags] for name, flags in _ETT_CHANGES.items()}
# They are scored without fine-tuning, on data that the results do not report.
TUNING_ABLATIONS = {
    "UCR": {
        "distance in targets": [_DISTANCE],
        "standardised transition target": [_STANDARDISED],
        "both": [_DISTANCE, _STANDARDISED],
        "both and three exits": [_DISTANCE, _STANDARDISED, _THREE_EXITS],
        "both and a cosine schedule": [
            _DISTANCE,
            _STANDARDISED,
            "--model.schedule=cosine",
            "--model.averaging_power=3",
            "--model.learning_rate=0.003",
        ],
    },
    "ECG": {
        "three exits": [_THREE_EXITS],
        "standardised transition target": [_STANDARDISED],
        "both": [_THREE_EXITS, _STANDARDISED],
        "both and distance in targets": [_THREE_EXITS, _STANDARDISED, _DISTANCE],
        "both and a constant rate": [
            _THREE_EXITS,
            _STANDARDISED,
            "--model.schedule=constant",
            "--model.learning_rate=0.001",
        ],
        "both and a plain average": [_THREE_EXITS, _STANDARDISED, "--model.averaging_power=0"],
    },
    "Activities": {
        "no distance in targets": ["--model.distance_weight=0"],
        "raw transition target": ["--model.standardise_transitions=false"],
        "one exit": ["--model.exits=1"],
    },
}
# The defaults of the authors' forecasting script. ETTh1 has eight sections of 1,000 steps to
# train on, so its 200 epochs are 200 steps.
AUTHORS_SETTINGS = [
    "--model.lambda_=0.4",
    "--data.crop_length=1000",
    "--data.batch_size=8",
    "--trainer.max_steps=200",
]
SCALED_STEPS = (200, 750, 3000)
SCALED_WIDTHS = (64, 128)
SWEPT = (0.1, 0.3, 0.7, 0.9)
