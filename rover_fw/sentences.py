"""NMEA 0183 framing: checksummed sentences into and out of a byte stream."""

MAX_SENTENCE_BYTES = 160  # the standard says 82; high-precision receivers exceed it


def checksum(body: bytes) -> int:
    value = 0
    for byte in body:
        value ^= byte
    return value


def sentence(body: str) -> bytes:
    return ("$%s*%02X\r\n" % (body, checksum(body.encode()))).encode()


class SentenceSplitter:
    """Finds sentences among anything else, such as binary UBX. Holds at most one sentence."""

    def __init__(self) -> None:
        self.bad_checksums = 0
        self._partial = b""

    def feed(self, data: bytes) -> list[bytes]:
        """The text between `$` and `*` of each sentence that `data` completes."""
        bodies = []
        pieces = (self._partial + data).split(b"$")
        self._partial = b""
        for index in range(1, len(pieces)):
            piece = pieces[index]
            star = piece.find(b"*", 0, MAX_SENTENCE_BYTES)
            if 0 <= star <= len(piece) - 3:
                body = piece[:star]
                if piece[star + 1 : star + 3].upper() == b"%02X" % checksum(body):
                    bodies.append(body)
                elif body[:5].isalpha() and body[5:6] == b",":  # not a chance `$` in binary data
                    self.bad_checksums += 1
            elif index == len(pieces) - 1 and len(piece) < MAX_SENTENCE_BYTES + 2:
                self._partial = b"$" + piece
        return bodies
