beans:
  repo: shop:Repo
