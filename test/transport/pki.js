import { execFileSync } from 'node:child_process'
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'

/** A new key and certificate, self-signed unless there is an `issuer`. `chain` adds the intermediates. */
export function issue(name, { issuer, ca = !issuer } = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'ring-pki-'))
  const openssl = (line) => execFileSync('openssl', line.split(' '), { cwd: folder, stdio: 'pipe' })
  try {
    writeFileSync(join(folder, 'extensions'), `basicConstraints=critical,CA:${ca ? 'TRUE' : 'FALSE'}\n`)
    if (issuer) {
      writeFileSync(join(folder, 'ca.pem'), issuer.cert)
      writeFileSync(join(folder, 'ca.key'), issuer.key)
    }
    openssl('ecparam -name prime256v1 -genkey -noout -out key')
    openssl(`req -new -key key -subj /CN=${name} -out request`)
    const signer = issuer ? '-CA ca.pem -CAkey ca.key -CAcreateserial' : '-signkey key'
    openssl(`x509 -req -in request -days 2 -extfile extensions ${signer} -out cert`)
    const [cert, key] = ['cert', 'key'].map((file) => readFileSync(join(folder, file), 'utf8'))
    return { cert, key, chain: issuer ? cert + issuer.chain : '' }
  } finally {
    rmSync(folder, { recursive: true })
  }
}
