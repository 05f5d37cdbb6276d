"""Tests of a fitted model's assumptions that need neither simulation nor another fit."""
