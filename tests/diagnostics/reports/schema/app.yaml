paths: [..]
services: {}
timezone: Europe/Zürich
logging: {level: loud, format: xml}
imports: [{optional: true}]
beans:
  one: {clas: "shop:Repo"}
  two: {class: "shop:Repo", timeout: 5, eager: maybe}
  3rd: shop:Repo
  four: {class: "shop:Link", args: text}
config:
  properties:
    mail: {host: localhost}
