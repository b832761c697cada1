from typing import final

@final
class Prediction: ...
