"""The words that a command line accepts."""

import argparse


def flags_of(parser, command=""):
    """For each command, its flags, and each choice as `flag=choice`."""
    found, words = {}, []
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, child in action.choices.items():
                found |= flags_of(child, f"{command} {name}".strip())
            continue
        for flag in action.option_strings or [action.dest]:
            words += [flag, *(f"{flag}={choice}" for choice in choices_of(action))]
    return {command: words} | found


def choices_of(action):
    """A flag that checks its own value lists the choices only in its metavar."""
    if str(action.metavar).startswith("{"):
        return action.metavar.strip("{}").split(",")
    return action.choices or ()
