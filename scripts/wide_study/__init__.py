"""The wide study, on which the default is designed. `python -m scripts.wide_study --help` runs it.

None of its cases is of an unseen half, or of duqling's study.
"""
