"""Objectives, and the descents that lower them."""
