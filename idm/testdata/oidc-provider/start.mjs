// Runs oidc-provider as an MC identity server (TS 33.180 annex B) on loopback.
//
//   MCPTT_NODE_MODULES=DIR node start.mjs CERT.pem KEY.pem
//
// It prints "issuer URL" when it listens, "grant TYPE" for each token request it
// grants, and exits when its standard input closes. The login and consent pages
// are the package's own. They take any password, so a check is put before them.
import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { text } from 'node:stream/consumers';
import { pathToFileURL } from 'node:url';

const entry = createRequire(import.meta.url).resolve(resolve(process.env.MCPTT_NODE_MODULES, 'oidc-provider'));
const { default: Provider } = await import(pathToFileURL(entry));

const server = createServer({ cert: readFileSync(process.argv[2]), key: readFileSync(process.argv[3]) });
await once(server.listen(0, '127.0.0.1'), 'listening');
const issuer = `https://127.0.0.1:${server.address().port}`;

const client = { redirect_uris: ['http://3gpp.mcptt/cb'], grant_types: ['authorization_code', 'refresh_token'] };
const provider = new Provider(issuer, {
  clients: [
    { ...client, client_id: 'radio', token_endpoint_auth_method: 'none' },
    { ...client, client_id: 'console', client_secret: 'a b:c', id_token_signed_response_alg: 'ES256' },
  ],
  jwks: {
    keys: [generateKeyPairSync('rsa', { modulusLength: 2048 }), generateKeyPairSync('ec', { namedCurve: 'P-256' })]
      .map((pair) => pair.privateKey.export({ format: 'jwk' })),
  },
  acrValues: ['3gpp:acr:password'],
  scopes: ['openid', 'offline_access', ...['ptt', 'ptt_key_management', 'ptt_config_management', 'ptt_group_management']
    .map((name) => `3gpp:mc:${name}_service`)],
  claims: { openid: ['sub', 'mcptt_id'] },
  conformIdTokenClaims: false,
  findAccount: (_, id) => ({ accountId: id, claims: () => ({ sub: id, mcptt_id: `sip:${id}@example.org` }) }),
  pkce: { required: () => true },
  issueRefreshToken: () => true,
  rotateRefreshToken: true,
  enableHttpPostMethods: true,
  cookies: { keys: [randomUUID()], long: { sameSite: 'none' } }, // as POST requires
  features: { introspection: { enabled: true, allowedPolicy: () => true }, revocation: { enabled: true } },
});
provider.on('grant.success', (ctx) => console.log(`grant ${ctx.oidc.params.grant_type}`));

const serve = provider.callback();
server.on('request', async (req, res) => {
  if (req.method === 'POST' && req.url.startsWith('/interaction/')) {
    req.body = await text(req); // The provider takes a body that was read before it.
    const form = new URLSearchParams(req.body);
    if (form.get('prompt') === 'login' && form.get('password') !== 'pä&ss=w0rd <1>') {
      res.writeHead(303, { location: req.url }).end();
      return;
    }
  }
  serve(req, res);
});

console.log(`issuer ${issuer}`);
process.stdin.on('end', () => process.exit(0)).resume();
