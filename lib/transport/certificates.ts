import { createPrivateKey, X509Certificate } from 'node:crypto'
import { createSecureContext, type DetailedPeerCertificate, type SecureContext, type TLSSocket } from 'node:tls'
import { messageOf, RingError } from '../base/errors.ts'
import { type Proof, TLS_1_3 } from './handshake.ts'
import type { Privilege, TlsOptions } from './secure-transport.ts'

const PEM_CERTIFICATE = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g
const MAX_CHAIN = 10

/** A member is whoever `ca` signed. Names are not checked: addresses change, and need not be host names. */
export function proofByCertificate(tls: TlsOptions): Proof {
  const memberCas = parse('ca', tls.ca)
  const clientCas = tls.clientCa === undefined ? [] : parse('clientCa', tls.clientCa)
  // Both bundles may end in the same root.
  const clientOnly = clientCas.filter((ca) => !memberCas.some((other) => other.publicKey.equals(ca.publicKey)))
  if (clientCas.length > 0 && clientOnly.length === 0) {
    throw new RingError('RING_CONFIG', '`tls.clientCa` is also in `tls.ca`, so clients would be members. Use two CAs')
  }
  const trusted = [...memberCas, ...clientOnly]
  requireRoot('ca', memberCas, trusted)
  if (clientOnly.length > 0) requireRoot('clientCa', clientOnly, trusted)
  parse('cert', tls.cert)
  // Copies: every accepted stream reads them anew, and the caller may wipe its buffers.
  const identity = { cert: String(tls.cert), key: String(tls.key), ca: trusted.map(String) }
  const secureContext = contextOf(identity)

  /** OpenSSL has checked dates, constraints and signatures. The nearest CA decides, as one may sign the other. */
  function privilegeOf(socket: TLSSocket): Privilege | undefined {
    if (!socket.authorized) return undefined
    const chain = chainOf(socket)
    for (const [index, certificate] of chain.entries()) {
      if (clientOnly.some((ca) => signed(ca, certificate))) return 'client'
      if (memberCas.some((ca) => signed(ca, certificate))) return 'member'
      // Node links the chain by names alone, and the far end chose those.
      const issuer = chain[index + 1]
      if (!issuer?.ca || !signed(issuer, certificate)) break
    }
    return undefined
  }

  return {
    advice: "Check that both ends have `tls`, and that each one's `cert` is valid and signed by a CA the other trusts",
    dialer: () => ({ options: { secureContext }, privilegeOf }),
    listener: () => ({ options: { ...identity, requestCert: true, rejectUnauthorized: false }, privilegeOf }),
  }
}

/** OpenSSL accepts a chain only if it ends in a self-signed certificate that it was given. */
function requireRoot(option: keyof TlsOptions, cas: X509Certificate[], trusted: X509Certificate[]): void {
  const above = new Set(cas)
  for (const ca of above) {
    if (ca.subject === ca.issuer) return
    for (const issuer of trusted) if (signed(issuer, ca)) above.add(issuer)
  }
  throw new RingError(
    'RING_CONFIG',
    `\`tls.${option}\` leads to no self-signed root. Use a root made for this cluster: adding a shared one would ` +
      'admit every certificate under it',
  )
}

function signed(issuer: X509Certificate, certificate: X509Certificate): boolean {
  try {
    return certificate.checkIssued(issuer) && certificate.verify(issuer.publicKey)
  } catch {
    // A key that cannot be read has signed nothing.
    return false
  }
}

function chainOf(socket: TLSSocket): X509Certificate[] {
  const chain: X509Certificate[] = []
  let link: Partial<DetailedPeerCertificate> | undefined = socket.getPeerCertificate(true)
  while (link?.raw && chain.length < MAX_CHAIN) {
    chain.push(new X509Certificate(link.raw))
    link = link.issuerCertificate === link ? undefined : link.issuerCertificate
  }
  return chain
}

function parse(option: keyof TlsOptions, pem: string | Buffer): X509Certificate[] {
  const blocks = String(pem).match(PEM_CERTIFICATE)
  if (!blocks) {
    throw new RingError(
      'RING_CONFIG',
      `\`tls.${option}\` holds no PEM certificate. Pass a file's contents, not its path`,
    )
  }
  try {
    return blocks.map((block) => new X509Certificate(block))
  } catch (cause) {
    throw new RingError('RING_CONFIG', `\`tls.${option}\` holds a damaged certificate. Export it again`, { cause })
  }
}

function contextOf(identity: { cert: string; key: string; ca: string[] }): SecureContext {
  try {
    if (identity.key === '') throw new Error('it is empty')
    // OpenSSL compares the two only if they are of one algorithm.
    if (!new X509Certificate(identity.cert).checkPrivateKey(createPrivateKey(identity.key))) {
      throw new Error('it belongs to another certificate')
    }
    return createSecureContext({ ...identity, ...TLS_1_3 })
  } catch (cause) {
    throw new RingError(
      'RING_CONFIG',
      `\`tls.key\` cannot be used (${messageOf(cause)}). Pass the unencrypted PEM key of \`tls.cert\``,
      { cause },
    )
  }
}
