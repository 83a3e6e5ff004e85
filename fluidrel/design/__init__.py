"""Answers to design questions: sweeps, sensitivities and buffer allocation."""
