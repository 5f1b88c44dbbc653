# yaml-language-server: $schema=../../schemas/manifest.schema.json
# What every shop has. app.yaml imports it, and changes what is different there.
config:
  properties:
    db.path: {type: path, default: orders.db, description: The SQLite file}
    mail.host: {type: str, default: localhost, description: The SMTP server}
    mail.password: {type: str, secret: true, optional: true}

beans:
  # Each transaction gets its own connection, which joins it: commit and rollback follow by themselves.
  connection:
    factory: orders.storage:connect
    scope: transaction
    proxy: true
    args: {path: "${db.path}"}
  order_book:
    class: orders.storage:OrderBook
    scope: application
  prices: orders.pricing:ListPrices
  mailer:
    class: orders.mail:SmtpMailer
    scope: application
    refresh: true
    args:
      host: ${mail.host}
      password: ${mail.password}
  shop:
    class: orders.shop:Shop
    scope: application
    transaction: required
    permissions: {place: orders.place}
  confirmations:
    class: orders.mail:Confirmations
    observes:
      send: {event: "orders.model:OrderPlaced", during: after_commit}

roles:
  customer: [orders.place]
  admin: [orders.*]
