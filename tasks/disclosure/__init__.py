"""Disclosure control: every rule that keeps a small count, or what would reveal it, out of results/.

Each rule is a function. Those in `subjects.py` need the subjects' own values, so the screen applies them. The others
are applied to whole tables at assembly.
"""
