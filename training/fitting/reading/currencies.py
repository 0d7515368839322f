"""The signs and codes of currencies."""

import re

_CODES = (
    "USD|EUR|GBP|JPY|CNY|RMB|CHF|CAD|AUD|NZD|INR|BRL|MXN|ARS|CLP|COP|SEK|NOK|DKK|PLN|CZK|HUF|RON|"
    "RUB|UAH|TRY|ILS|AED|SAR|ZAR|NGN|KRW|HKD|TWD|SGD|THB|MYR|IDR|VND|kr\\.?|zł|Kč|元|円"
)
CURRENCY = re.compile(
    r"(?:US|CA?|AU?|NZ|HK|SG?|NT|MX|R) \$"  # US $
    r"|(?:[A-Z](?<![KM](?![A-Z]))[A-Z]?)?[$¢£¤¥\u20a0-\u20c0]"  # € or HK$, but not the M of 5M€
    rf"|{_CODES}"
    r"|R[sp]\.?|Fr\."
    r"|RM?(?= \d|\d+[., ]\d)"  # R 950 or R9.50, but R1 is a code
)
"""Finds a currency's sign or code in a text."""
_SPELLINGS = (
    {"USD", "$", "US$"},
    {"EUR", "€"},
    {"GBP", "£"},
    {"CAD", "C$", "CA$"},
    {"AUD", "A$", "AU$"},
    {"NZD", "NZ$"},
    {"HKD", "HK$"},
    {"SGD", "S$", "SG$"},
    {"TWD", "NT$"},
    {"MXN", "MX$"},
    {"BRL", "R$"},
    {"JPY", "¥", "JP¥", "円"},
    {"CNY", "¥", "CN¥", "RMB", "元"},
    {"INR", "₹", "Rs"},
    {"ZAR", "R"},
    {"MYR", "RM"},
    {"IDR", "Rp"},
    {"CHF", "Fr"},
    {"SEK", "kr"},
    {"NOK", "kr"},
    {"DKK", "kr"},
    {"PLN", "zł"},
    {"CZK", "Kč"},
    {"RUB", "₽"},
    {"UAH", "₴"},
    {"TRY", "₺"},
    {"ILS", "₪"},
    {"NGN", "₦"},
    {"KRW", "₩"},
    {"VND", "₫"},
)


def is_currency(text: str) -> bool:
    """Whether the text is a currency's sign or code."""
    return bool(CURRENCY.fullmatch(text) or CURRENCY.fullmatch(text.upper()))


def are_one_currency(signs: set[str]) -> bool:
    """Whether the signs and codes can all belong to the same currency."""
    signs = {sign.replace(" ", "").rstrip(".") for sign in signs}
    return len(signs) < 2 or any(signs <= spellings for spellings in _SPELLINGS)
