"""The audit: its plan, its attackers' scores, and its verdict."""

from corp_env.moved import forwarding

__getattr__ = forwarding(__name__)
