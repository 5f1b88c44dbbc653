greeting: Bonjour {name},
loan:
  confirmed: Vous avez emprunté {title}. À rendre le {due}.
  overdue: "{title} a {days} jours de retard."
  refused: Vous ne pouvez pas emprunter plus de {0} livres.
fee:
  charged: Nous avons facturé {amount} {currency}.
newsletter:
  intro: Les nouveautés d'aujourd'hui
farewell: Cordialement
