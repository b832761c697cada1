from cgcore._core.searches.search import Search

class Diagnosis(Search):
    def __init__(self) -> None: ...
