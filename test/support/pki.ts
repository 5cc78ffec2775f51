import { execFileSync } from 'node:child_process';
import { join } from 'node:path';

/** An authority in a folder, which signs certificates for addresses. */
export class Authority {
  readonly cert: string;

  constructor(private readonly dir: string) {
    this.cert = this.make('authority').cert;
  }

  issue(name: string, address: string): { cert: string; key: string } {
    const signing = ['-CA', this.cert, '-CAkey', join(this.dir, 'authority.key')];
    return this.make(
      name,
      ...signing,
      '-addext',
      `subjectAltName=IP:${address}`,
      '-addext',
      'basicConstraints=CA:FALSE',
    );
  }

  private make(name: string, ...more: string[]): { cert: string; key: string } {
    const [cert, key] = [join(this.dir, `${name}.pem`), join(this.dir, `${name}.key`)];
    const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1'.split(' ');
    execFileSync('openssl', [...request, '-subj', `/CN=${name}`, '-keyout', key, '-out', cert, ...more], {
      stdio: 'ignore',
    });
    return { cert, key };
  }
}
