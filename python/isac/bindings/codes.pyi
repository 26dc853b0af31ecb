from numpy import ndarray

class Ldpc:
    def __init__(self, message_len: int, coded_len: int) -> None: ...
    def encode(self, messages: ndarray) -> ndarray: ...
    def decode(
        self, soft: ndarray, step: float, places: ndarray | None = None
    ) -> tuple[ndarray, ndarray]: ...

def demap(symbols: ndarray, snrs: ndarray, planes: int) -> ndarray: ...
def demap_slots(
    cells: ndarray,
    gains: ndarray,
    noise: ndarray,
    slot_of: ndarray,
    planes: ndarray,
    step: float,
    pitch: int,
) -> ndarray: ...
def viterbi(polynomials: tuple[int, int], soft: ndarray) -> ndarray: ...
