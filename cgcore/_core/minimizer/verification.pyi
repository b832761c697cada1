from typing import final

@final
class Verification:
    def undetermined_variables(self) -> list[int]: ...
