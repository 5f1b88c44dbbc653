branches:
  main: Riverside
  names:
    - Riverside
    - Old Town
    - Harbour
  floors:
    Riverside: 3
    Harbour: 1
