"""From files to one merged, validated manifest."""
