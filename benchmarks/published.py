"""PLanTS's figures as published (Wang, Wang and Zhang, arXiv:2509.05478). None was run here."""

UEA_ACCURACY = {
    "ArticularyWordRecognition": 0.973,
    "AtrialFibrillation": 0.267,
    "BasicMotions": 1.000,
    "CharacterTrajectories": 0.983,
    "Cricket": 1.000,
    "DuckDuckGeese": 0.560,
    "EigenWorms": 0.809,
    "Epilepsy": 0.971,
    "ERing": 0.852,
    "EthanolConcentration": 0.274,
    "FaceDetection": 0.550,
    "FingerMovements": 0.580,
    "HandMovementDirection": 0.446,
    "Handwriting": 0.439,
    "Heartbeat": 0.746,
    "JapaneseVowels": 0.976,
    "Libras": 0.861,
    "LSST": 0.598,
    "MotorImagery": 0.570,
    "NATOPS": 0.917,
    "PEMS-SF": 0.803,
    "PenDigits": 0.986,
    "PhonemeSpectra": 0.247,
    "RacketSports": 0.842,
    "SelfRegulationSCP1": 0.901,
    "SelfRegulationSCP2": 0.544,
    "SpokenArabicDigits": 0.951,
    "StandWalkJump": 0.667,
    "UWaveGestureLibrary": 0.850,
    "InsectWingbeat": 0.423,
}
ETT_MSE = {"ETTh1": 0.708, "ETTh2": 1.685, "ETTm1": 0.531, "ETTm2": 0.885}
# On the whole of PTB-XL with a random split, so not comparable with a subset or the folds.
PTBXL_AUROC = {"diagnostic": 0.852, "form": 0.784, "rhythm": 0.863}
ANOMALY_F1 = {"Yahoo": 0.773, "Yahoo cold start": 0.774}
