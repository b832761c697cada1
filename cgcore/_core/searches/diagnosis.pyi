from typing import final

from cgcore._core.searches.search import Search

@final
class Diagnosis(Search): ...
