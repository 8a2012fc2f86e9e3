from tests.support.exchange import Exchange


class ResponsesExchange(Exchange):
    pass
