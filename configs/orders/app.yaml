# yaml-language-server: $schema=../../schemas/manifest.schema.json
scoutdi: 1
name: orders
version: 1.0.0
timezone: Europe/Zurich
imports: [base.yaml]

config:
  env_prefix: ORDERS
  files: [orders.properties, {file: .env, optional: true}]
  properties:
    shop.name: {type: str, description: The name that customers see}
    shop.discount: {type: int, default: 0, min: 0, max: 90, description: Percent off every order}
    shop.max-quantity: {type: int, default: 100, min: 1}
    greeting.every: {type: duration, default: 1m, min: 100ms}

texts:
  locale: en
  bundles: [texts/Texts]

beans:
  sale_prices:
    class: orders.pricing:SalePrices
    replaces: prices
    args: {percent: {property: shop.discount}}
  # The shop gets these two as a list, by order.
  known_item: {class: "orders.checks:KnownItem", order: 10}
  quantity_limit:
    class: orders.checks:QuantityLimit
    order: 20
    args: {most: {property: shop.max-quantity}}

jobs:
  greet: {run: "orders.jobs:greet", every: "${greeting.every}"}
  daily_report: {run: "orders.jobs:report", cron: "0 18 * * MON-FRI", transaction: required}

profiles:
  dev:
    beans:
      console_mailer: {class: "orders.mail:ConsoleMailer", replaces: mailer}
    jobs:
      sample_order:
        run: shop.place
        args: {customer: ada@example.com, item: tea, quantity: 2}
        delay: 30s
        context: {subject: ada, roles: [customer], locale: de}
  # Needs FastAPI and the extra 'web': scoutdi run configs/orders --dev --profile api
  api:
    config:
      properties:
        web.port: {type: int, default: 8000, min: 0, max: 65535, description: The port of the API}
    web: {app: "orders.api:api", port: "${web.port}"}
