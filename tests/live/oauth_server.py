"""The SDK's own server and authorization server, which say yes to whoever logs in.

`POST /forget` ends every login. `GET /notes` lists the writes that have run.
"""

import secrets
import socket
import time

import uvicorn
from mcp.server.auth import provider
from mcp.server.auth.settings import AuthSettings, ClientRegistrationOptions, RevocationOptions
from mcp.server.mcpserver import MCPServer
from mcp.shared.auth import OAuthToken
from starlette.responses import JSONResponse

clients, codes, tokens, notes = {}, {}, {}, []


class Provider:
    async def register_client(self, client):
        clients[client.client_id] = client

    async def get_client(self, client_id):
        return clients.get(client_id)

    async def authorize(self, client, params):
        code = secrets.token_hex()
        asked = params.model_dump(exclude={"state", "scopes"})
        codes[code] = provider.AuthorizationCode(
            code=code, scopes=[], expires_at=time.time() + 300, client_id=client.client_id, **asked
        )
        back = str(params.redirect_uri)
        return provider.construct_redirect_uri(back, code=code, state=params.state)

    async def load_authorization_code(self, client, code):
        return codes.pop(code, None)

    async def exchange_authorization_code(self, client, code):
        access, refresh = (f"issued-{secrets.token_hex()}" for _ in range(2))
        owner = {"client_id": client.client_id, "scopes": []}
        tokens[access] = provider.AccessToken(token=access, resource=f"{origin}/mcp", **owner)
        tokens[refresh] = provider.RefreshToken(token=refresh, **owner)
        return OAuthToken(access_token=access, refresh_token=refresh)

    async def load_access_token(self, token):
        return tokens.get(token)

    async def load_refresh_token(self, client, token):
        return tokens.get(token)

    async def exchange_refresh_token(self, client, token, scopes):
        del tokens[token.token]
        return await self.exchange_authorization_code(client, None)

    async def revoke_token(self, token):
        tokens.clear()


listener = socket.create_server(("127.0.0.1", 0))
origin = f"http://127.0.0.1:{listener.getsockname()[1]}"
server = MCPServer(
    "notebook",
    auth_server_provider=Provider(),
    auth=AuthSettings(
        issuer_url=origin,
        resource_server_url=f"{origin}/mcp",
        validate_token_resource=True,
        client_registration_options=ClientRegistrationOptions(enabled=True),
        revocation_options=RevocationOptions(enabled=True),
    ),
)


@server.tool()
def add_note(text: str) -> str:
    notes.append(text)
    return "added"


@server.custom_route("/forget", ["POST"])
async def forget(request):
    tokens.clear()
    return JSONResponse(None)


@server.custom_route("/notes", ["GET"])
async def list_notes(request):
    return JSONResponse(notes)


if __name__ == "__main__":
    print(origin, flush=True)
    uvicorn.Server(uvicorn.Config(server.streamable_http_app(), log_level="error")).run([listener])
