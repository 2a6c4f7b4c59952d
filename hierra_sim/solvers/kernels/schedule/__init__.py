"""Link scheduling by Russian-doll search. docs/scheduling.md derives its bounds."""
