interface Accessors {
  get(): unknown;
  set?(value: unknown): void;
  enumerable?: boolean;
}

/** Temporary changes to the properties of objects, undone together. */
export class Overrides {
  readonly #undo: (() => void)[] = [];

  onRestore(undo: () => void): void {
    this.#undo.push(undo);
  }

  replace(target: object, name: string, accessors: Accessors): void {
    const own = Object.getOwnPropertyDescriptor(target, name);
    Object.defineProperty(target, name, { configurable: true, enumerable: own?.enumerable, ...accessors });
    this.onRestore(() => (own ? Object.defineProperty(target, name, own) : Reflect.deleteProperty(target, name)));
  }

  /** The property works as before, wherever it is defined, and tells of each use. */
  observe(
    target: object,
    name: string,
    onRead: () => void,
    { onWrite, enumerable }: { onWrite?: () => void; enumerable?: boolean } = {},
  ): void {
    const own = Object.getOwnPropertyDescriptor(target, name);
    // Stands where the property stood, with the target still as `this`.
    const original = Object.create(Object.getPrototypeOf(target) as object, own ? { [name]: own } : {}) as object;
    const isValue = own !== undefined && 'value' in own;

    this.replace(target, name, {
      enumerable: enumerable ?? own?.enumerable,
      get() {
        onRead();
        return isValue ? (own.value as unknown) : (Reflect.get(original, name, target) as unknown);
      },
      set(value) {
        onWrite?.();
        if (isValue) own.value = value;
        else Reflect.set(original, name, value, target);
      },
    });
  }

  /** Tells of reads of properties that the object does not have. Unlike a proxy, it can still be cloned. */
  observeAbsent(target: object, onRead: (name: string) => void): void {
    const prototype = Object.getPrototypeOf(target) as object | null;
    const get = (base: object, name: string | symbol, receiver: unknown): unknown => {
      if (typeof name === 'string') onRead(name);
      return Reflect.get(base, name, receiver);
    };
    if (Reflect.setPrototypeOf(target, new Proxy(prototype ?? Object.prototype, { get }))) {
      this.onRestore(() => Reflect.setPrototypeOf(target, prototype));
    }
  }

  restore(): void {
    for (const undo of this.#undo.splice(0).reverse()) undo();
  }
}
