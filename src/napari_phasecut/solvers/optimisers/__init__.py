"""Objectives and the descents that lower them. Methods are built from these."""
