"""Numbers the 32-bit words of a block of memory in the order in which they are declared."""


class Words:
    def __init__(self) -> None:
        self.size = 0

    def take(self, count: int = 1) -> int:
        self.size += count
        return self.size - count
