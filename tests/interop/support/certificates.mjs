// A private certificate authority, made with OpenSSL.

import { readFileSync } from 'node:fs';
import { join } from 'node:path';

import { tempDir } from './files.mjs';
import { exec } from './process.mjs';

/** `issue` makes a certificate for 127.0.0.1, or for the names that it is given. */
export async function authority() {
  const own = await make('authority', []);
  return {
    file: own.certFile,
    pem: own.cert,
    /** @param {string} name */
    issue: (name, names = 'IP:127.0.0.1') =>
      make(name, [
        ...['-CA', own.certFile, '-CAkey', own.keyFile],
        ...['-addext', `subjectAltName=${names}`, '-addext', 'basicConstraints=critical,CA:FALSE'],
      ]),
  };
}

/**
 * @param {string} name
 * @param {string[]} more
 */
async function make(name, more) {
  const folder = tempDir();
  const [certFile, keyFile] = [join(folder, 'cert.pem'), join(folder, 'key.pem')];
  const key = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes', '-keyout', keyFile];
  const { status, stderr } = await exec('openssl', [
    'req',
    '-x509',
    ...key,
    '-subj',
    `/CN=${name}`,
    '-out',
    certFile,
    ...more,
  ]);
  if (status !== 0) throw new Error(`openssl failed: ${stderr}`);
  return { certFile, keyFile, cert: readFileSync(certFile), key: readFileSync(keyFile) };
}
