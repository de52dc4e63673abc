"""Check a certificate in exact arithmetic. Begin reading at `verifying.py`, and then `lemmas.py`.

This folder needs only Python's own library. Copy it anywhere, and run ``python -m checker proof.json`` beside it.
"""
