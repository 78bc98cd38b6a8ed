"""Speed, and nothing else: blocks that fit the cache, single precision and compiled loops. No statistics live here.

`choices.py` lists each plain formula with its faster version. The formulas never import this folder.
"""
