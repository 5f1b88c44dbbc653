config:
  files: [app.properties]
  properties:
    db.port: {type: int, default: 5432}
    db.password: {secret: true, min: 12}
    db.host:
    db.url: ${DB_URL}
    start: {type: date}
    size: {type: integer}
    user: nobody
texts:
  bundles: [Texts]
