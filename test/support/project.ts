import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** A user's project outside the checkout, with flowkeeper installed in it. */
export class Project {
  readonly dir = mkdtempSync(join(tmpdir(), 'flowkeeper-project-'));
  readonly main = join(this.dir, 'node_modules/.bin/flowkeeper');

  constructor() {
    process.once('exit', () => rmSync(this.dir, { recursive: true, force: true }));
    this.write('package.json', '{"private": true, "type": "module"}');
  }

  /** Installs the output of `npm pack`, and the checkout's version of TypeScript. */
  installPacked(): void {
    const packed = execFileSync('npm', ['pack', '--silent', '--pack-destination', this.dir], { encoding: 'utf8' });
    const { devDependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
    this.install(
      `./${packed.trim()}`,
      ...['typescript', '@types/node'].map((name) => `${name}@${devDependencies[name]}`),
    );
  }

  install(...packages: string[]): void {
    this.run('npm', 'install', '--silent', '--prefer-offline', '--no-audit', '--no-fund', ...packages);
  }

  write(file: string, text: string): void {
    writeFileSync(join(this.dir, file), text);
  }

  run(program: string, ...args: string[]): void {
    execFileSync(program, args, { cwd: this.dir, stdio: 'inherit' });
  }
}
