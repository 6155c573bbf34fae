from cases import Case

CASES = [
    Case("ambrosio_tortorelli"),
    Case("ambrosio_tortorelli", "ms_tv", {"regularizer": "ms_tv"}),
]
