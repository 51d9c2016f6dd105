"""The lines of a Markdown table."""


def line(*cells):
    return "| " + " | ".join(map(str, cells)) + " |"


def header(*titles):
    return line(*titles) + "\n" + "|---" * len(titles) + "|"
