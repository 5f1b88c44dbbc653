import smtplib
from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass
from email.message import EmailMessage

from orders.model import OrderPlaced
from scoutdi import Texts

SENDER = "shop@example.com"


class Mailer(ABC):
    @abstractmethod
    def send(self, to: str, text: str) -> None: ...


class SmtpMailer(Mailer):
    def __init__(self, host: str, password: str | None) -> None:
        self.host = host
        self.password = password

    def send(self, to: str, text: str) -> None:
        message = EmailMessage()
        message["From"], message["To"], message["Subject"] = SENDER, to, text
        with smtplib.SMTP(self.host, timeout=10) as smtp:
            if self.password:
                smtp.starttls()
                smtp.login(SENDER, self.password)
            smtp.send_message(message)


class ConsoleMailer(Mailer):
    def send(self, to: str, text: str) -> None:
        print(f"Mail to {to}: {text}")


@dataclass
class Confirmations:
    mailer: Mailer
    texts: Texts

    def send(self, event: OrderPlaced) -> None:
        self.mailer.send(event.order.customer, self.texts.get("confirmation", **asdict(event.order)))
