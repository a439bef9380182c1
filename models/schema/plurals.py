"""Nouns that agree with their number."""


def count(number: int, noun: str) -> str:
    return f"{number:,} {inflected(number, noun)}"


def inflected(number: int, noun: str) -> str:
    if number != 1 and noun.endswith("cy"):
        return f"{noun[:-1]}ies"
    return noun + ("" if number == 1 else "es" if noun.endswith(("ch", "s")) else "s")
