"""Fits a letter into one text message.

A single character outside the GSM 7-bit alphabet turns a message into UCS-2, which holds 70 and not 160.
"""

from anyascii import anyascii

from stream_app.notify.letters import Letter

MOST_SEPTETS = 160

_BASIC = frozenset(
    "@£$¥èéùìòÇØøÅåΔ_ΦΓΛΩΠΨΣΘΞÆæßÉ !\"#¤%&'()*+,-./0123456789:;<=>?"
    "¡ABCDEFGHIJKLMNOPQRSTUVWXYZÄÖÑÜ§¿abcdefghijklmnopqrstuvwxyzäöñüà"
)
_EXTENDED = frozenset("^{}\\[~]|€")  # each takes two septets
_ALPHABET = _BASIC | _EXTENDED


def _transliterated(text: str) -> str:
    """
    >>> _transliterated("Grindavík, Þórshöfn `Этна`")
    "Grindavik, Thorshöfn 'Etna'"
    """
    spelt = "".join(one if one in _ALPHABET else anyascii(one) for one in " ".join(text.split()))
    return "".join(one for one in spelt.replace("`", "'") if one in _ALPHABET)


def _septets(text: str) -> int:
    return len(text) + sum(one in _EXTENDED for one in text)


def text_message(letter: Letter, most: int = MOST_SEPTETS) -> str:
    """The fullest wording that fits, with the link if there is room. Failing that, the shortest is cut."""
    wordings = [_transliterated(one) for one in letter.briefs or (letter.body,)]
    if letter.link and _ALPHABET.issuperset(letter.link):
        wordings.insert(0, f"{wordings[0]} {letter.link}")
    for text in wordings:
        if _septets(text) <= most:
            return text
    while _septets(text) > most - 3:
        text = text.rpartition(" ")[0] or text[:-1]
    return f"{text.rstrip(',;:.')}..."
