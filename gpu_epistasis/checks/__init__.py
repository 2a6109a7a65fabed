"""Tests of whether a finding has another explanation."""
